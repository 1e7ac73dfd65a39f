"""The `spn` command."""

import click

from app.cli import deployment, queries, service, tasks, training


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="spn-service")
def main() -> None:
    """Learn the joint distribution of a table, and ask probability questions about it."""


for _command in (*service.COMMANDS, *training.COMMANDS, *queries.COMMANDS, *tasks.COMMANDS, *deployment.COMMANDS):
    main.add_command(_command)
