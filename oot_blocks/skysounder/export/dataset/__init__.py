"""A folder to publish, from which the results can be made again."""
