"""The Spark engine. Only it and `storage.catalog` import pyspark."""
