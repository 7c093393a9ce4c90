"""These sources, such as daily closes and a followed file, are read whole again and again."""
