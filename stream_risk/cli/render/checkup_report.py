"""What `check` prints."""

import json
from collections import defaultdict

from stream_risk.cli.checkup import Checkup
from stream_risk.files.accounts import Account

_TITLES = {
    "unpriced": "Holdings that cannot be priced, and count for nothing",
    "unknown_book": "Limits on books that have no holdings",
    "currency": "Holdings in another currency, which needs terms in --instruments",
    "split": "Suspected splits, which may also be real moves",
    "jump": "Jumps",
    "not_positive": "Prices at or below zero",
    "gap": "Gaps",
    "ends_early": "Series that end early",
    "flat": "Flat runs",
    "short_history": "Short histories",
}
_FACTS = ("read as", "format", "compression", "encoding", "sheet", "header", "layout")
_MOST_FILES, _MOST_FINDINGS = 20, 20


def print_lines(checkup: Checkup) -> None:
    for account in checkup.accounts:
        facts = {name.replace(" ", "_"): fact for name, fact in account.facts.items()}
        print(
            json.dumps(
                {"kind": "file", "file": str(account.path), **facts, "notes": _told(account)}
            )
        )
    for finding in checkup.found:
        print(json.dumps(finding._asdict()))
    for error in checkup.errors:
        print(json.dumps({"kind": "error", "detail": error}))


def print_report(checkup: Checkup) -> None:
    shown: defaultdict[str, int] = defaultdict(int)
    for account in checkup.accounts:
        kind = account.facts.get("read as", "")
        shown[kind] += 1
        if shown[kind] <= _MOST_FILES:
            _print_account(account)
    for kind, count in shown.items():
        if count > _MOST_FILES:
            print(f"and {count - _MOST_FILES:,} more files of {kind or 'no use'}; see --json\n")
    for kind, title in _TITLES.items():
        if found := [finding for finding in checkup.found if finding.kind == kind]:
            print(f"{title}: {len(found):,}")
            width = max(len(finding.symbol) for finding in found[:_MOST_FINDINGS])
            for finding in found[:_MOST_FINDINGS]:
                print(f"  {finding.symbol:{width}}  {finding.detail}")
            if len(found) > _MOST_FINDINGS:
                print(f"  and {len(found) - _MOST_FINDINGS:,} more; see --json")
            print()
    if not checkup.errors:
        print(f"Every file can be read. Findings: {len(checkup.found):,}")


def _print_account(account: Account) -> None:
    print(account.path)
    names = [name for name in dict.fromkeys([*_FACTS, *account.facts]) if name in account.facts]
    for name in names:
        print(f"  {name:14}{account.facts[name]}")
    for note in _told(account):
        print(f"  {'note':14}{note}")
    print()


def _told(account: Account) -> list[str]:
    account.said = len(account.notes)
    return account.notes
