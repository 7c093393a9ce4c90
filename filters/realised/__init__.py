"""The classical estimators of realised variance, and HAR."""
