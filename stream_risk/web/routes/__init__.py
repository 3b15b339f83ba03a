"""The routes of the HTTP API, a module for each subject.

To add a route, declare it in its subject's `routes` function. A new module is listed in
`web.server`. The OpenAPI description is made from these declarations.
"""
