"""The routes of the HTTP API, a module for each subject.

To add a route, write its answer in its subject's `declare` function, under `@routes.add`.
A new module is listed in `web.server`. The OpenAPI description is made from these declarations.
"""
