"""`topics`."""

from typing import Literal

from pydantic import BaseModel

from stream_risk.cli import options
from stream_risk.cli.render.output import print_records
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics


class Need(BaseModel):
    """A topic or a group, with the rights that a worker needs on it."""

    kind: Literal["topic", "group"]
    name: str
    partitions: int | None = None
    """It is None for what is not created: the group, and a topic of `feeds`."""
    max_partitions: int | None = None
    replicas: int | None = None
    config: dict[str, str] = {}
    rights: list[str]


@options.flag_groups
def topics(kafka: options.Kafka, json: options.Json = False) -> None:
    """Print the topics, their configs and the rights that a worker needs.

    The output is a shell script for an administrator, for a cluster on which workers may not
    create topics. The command itself connects to nothing.
    """
    settings = kafka.settings()
    if json:
        print_records(_needs(settings))
    else:
        print(_script(settings, _needs(settings)))


def _needs(settings: Settings) -> list[Need]:
    from stream_risk.streaming.kafka.policies import SAFE_REPLICAS
    from stream_risk.streaming.runtime.admin import new_topics, policies

    names = Topics.of(settings.prefix, settings.feeds)
    ordered = {name for name, policy in policies(names).items() if policy.ordered}
    own = [
        Need(
            kind="topic",
            name=topic.name,
            partitions=topic.num_partitions,
            max_partitions=1 if topic.name in ordered else None,
            replicas=topic.replication_factor,
            config=topic.topic_configs,
            rights=["Read", "Write", "DescribeConfigs"],
        )
        for topic in new_topics(settings, settings.replicas or SAFE_REPLICAS)
    ]
    feeds = [Need(kind="topic", name=name, rights=["Read"]) for name, _ in names.feeds]
    return [*own, *feeds, Need(kind="group", name=names.group, rights=["Read"])]


def _script(settings: Settings, needs: list[Need]) -> str:
    """Names of topics and addresses have no character that a shell would read, bar brackets."""
    lines = [
        "#!/bin/sh",
        "# Set PRINCIPAL to the workers' Kafka user, such as User:worker.",
        "# Any arguments, such as --command-config FILE, are passed to Kafka's tools.",
        "set -e",
        f"BROKER='{settings.broker}'",
        "",
        'create() { kafka-topics.sh --bootstrap-server "$BROKER" --create --if-not-exists "$@"; }',
        'allow() { kafka-acls.sh --bootstrap-server "$BROKER" --add "$@"; }',
        "",
    ]
    for need in needs:
        if need.partitions:
            shape = f"--partitions {need.partitions} --replication-factor {need.replicas}"
            configs = "".join(f" --config {key}={value}" for key, value in need.config.items())
            note = "  # never more than 1 partition" * bool(need.max_partitions)
            lines.append(f'create "$@" --topic {need.name} {shape}{configs}{note}')
    lines += ["", "# A worker that is to create missing topics itself also needs Create on them."]
    lines.append('[ -n "$PRINCIPAL" ] || exit 0')
    for need in needs:
        rights = " ".join(f"--operation {right}" for right in need.rights)
        lines.append(
            f'allow "$@" --allow-principal "$PRINCIPAL" --{need.kind} {need.name} {rights}'
        )
    return "\n".join(lines)
