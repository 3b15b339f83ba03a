"""Alembic runs this, on the connection that `database.migrate` gives it."""

from alembic import context

if hasattr(context, "config"):  # and not when the module is merely imported
    context.configure(
        connection=context.config.attributes["connection"], version_table="history_version"
    )
    with context.begin_transaction():
        context.run_migrations()
