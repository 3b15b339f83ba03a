"""The records on the topics, the requests and answers of the API, and the settings.

These are the product's public formats. They are validated here, and depend on no other package.
"""
