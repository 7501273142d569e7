"""The Spark engine. Nothing else imports pyspark."""
