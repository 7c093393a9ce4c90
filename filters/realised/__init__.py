"""This package has the classical estimators of realised variance, and HAR."""
