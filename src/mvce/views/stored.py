"""The account of a dataset in a home."""

from typing import TYPE_CHECKING

from mvce.base.errors import InputError
from mvce.pipeline.store import failures
from mvce.pipeline.store.home import DatasetStore, home_folder
from mvce.pipeline.store.incidents import StoredLedger
from mvce.results.version import Version
from mvce.views.text.account import Account

if TYPE_CHECKING:
    from mvce.pipeline.versioning import Outcome


def stored_account(
    store: DatasetStore, version: Version | None = None
) -> tuple[Account, StoredLedger]:
    """As of one version, or of the newest that can be read."""
    found = (
        StoredLedger(store, version, version.version or 0)
        if version
        else StoredLedger.newest(store)
    )
    if found.version is None:
        raise InputError(f"No version of {store.name!r} can be read. Restore one, or run it again.")
    newest = not (version and store.results.versions(found.number))
    failure = failures.last(store) if newest else None
    return Account(
        found.version, found.ledger, failure, home_to_name(store), is_newest=newest
    ), found


def home_to_name(store: DatasetStore) -> str | None:
    """The home, if a command that is typed here would not find it without --home."""
    return None if str(store.home) == str(home_folder()) else str(store.home)


def account_of(outcome: "Outcome", home: str | None) -> Account:
    """That of a run which has just ended well."""
    guard = outcome.state.guard
    return Account(outcome.version, guard.ledger if guard else None, None, home, outcome.is_new)
