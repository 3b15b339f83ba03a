"""Alembic's revisions of the tables. `database.migrate` applies them."""
