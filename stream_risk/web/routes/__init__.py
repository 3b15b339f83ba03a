"""The routes of the HTTP API, a module for each subject.

To add a route, write its answer in its subject's `declare` function, under `@routes.add`. Give the
`role` that it needs, and in `books` how it is kept to the caller's books (see `web.confinement`).
A new module is listed in `web.server`, which cannot be imported while a route lacks either.
The OpenAPI description is made from these declarations.
"""
