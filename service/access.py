"""Reads the API keys that the settings name, and decides on which addresses the service may listen without any."""

from typing import Literal, get_args

from service.settings import Settings, SetupError
from wearout.library.client import is_loopback

Role = Literal["read", "train", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)  # each may do all that those before it may


def check(settings: Settings) -> None:
    """Refuse to start with faulty keys, or on a public address without keys."""
    has_keys = bool(roles_by_key(settings))
    if not (has_keys or is_loopback(settings.host) or settings.allow_public_without_keys):
        raise SetupError(
            f"Without keys, anyone who reaches {settings.host} could change or delete models. Set WEAROUT_API_KEYS, "
            "or WEAROUT_ALLOW_PUBLIC_WITHOUT_KEYS=true if something else guards the service."
        )


def roles_by_key(settings: Settings) -> dict[str, Role]:
    """From `role:KEY` entries, separated by commas or lines. No message quotes an entry, as it may be a key."""
    if settings.api_keys_file is None and settings.api_keys is None:
        return {}
    source, text = _key_text(settings)
    entries = [entry.strip() for entry in text.replace("\n", ",").split(",") if entry.strip()]
    if not entries:
        raise SetupError(f"{source} holds no key.")
    role_by_name = {str(role): role for role in ROLES}
    roles: dict[str, Role] = {}
    for position, entry in enumerate(entries, 1):
        role_name, _, key = (part.strip() for part in entry.partition(":"))
        if role_name not in role_by_name or not key:
            raise SetupError(f"Entry {position} of {source} must be read:KEY, train:KEY or admin:KEY.")
        if not (key.isascii() and key.isprintable()) or " " in key:
            raise SetupError(f"The key in entry {position} of {source} must be ASCII without spaces, to fit a header.")
        if key in roles and roles[key] != role_name:
            raise SetupError(f"The key in entry {position} of {source} is already listed with another role.")
        roles[key] = role_by_name[role_name]
    return roles


def _key_text(settings: Settings) -> tuple[str, str]:
    """The variable that gives the keys, and their text."""
    if settings.api_keys_file is None:
        return "WEAROUT_API_KEYS", settings.api_keys or ""
    if settings.api_keys is not None:
        raise SetupError("Set WEAROUT_API_KEYS or WEAROUT_API_KEYS_FILE, not both.")
    try:
        return "WEAROUT_API_KEYS_FILE", settings.api_keys_file.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise SetupError(f"WEAROUT_API_KEYS_FILE cannot be read: {error.strerror}.") from None
