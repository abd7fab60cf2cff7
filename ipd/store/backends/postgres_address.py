"""Reads the address of a PostgreSQL store, and writes it without its secrets."""

from urllib.parse import quote

import psycopg
from psycopg.conninfo import conninfo_to_dict

from ipd.errors import InputError

# libpq's connection parameters, by keyword.
Parameters = dict[str, str]
# libpq marks those that a dialog must not show.
_SECRET = {option.keyword.decode() for option in psycopg.pq.Conninfo.parse(b"") if option.dispchar}


def read_address(address: str) -> Parameters:
    rest = address.partition("://")[2]
    # With a stray @ or /, part of the password would be taken for the host, and then be printed.
    login = rest.rpartition("@")[0]
    try:
        if "@" in login or (":" in login and "/" in login):
            raise ValueError
        given = {k: str(v) for k, v in conninfo_to_dict(f"postgresql://{rest}").items()}
        if not all(port.isdecimal() for port in given.get("port", "").split(",") if port):
            raise ValueError
    except (psycopg.Error, ValueError):
        raise InputError(
            "The PostgreSQL address cannot be read. Write postgresql://USER@HOST:PORT/DATABASE, "
            "and give the password in PGPASSWORD or ~/.pgpass, or else percent-encode it."
        ) from None
    return given


def without_secrets(given: Parameters) -> str:
    shown = {key: quote(value, safe="/,") for key, value in given.items() if key not in _SECRET}
    user = f"{shown.pop('user')}@" if "user" in shown else ""
    plain = not any(mark in shown.get("host", "/") for mark in "/%,")
    host = shown.pop("host") + (f":{shown.pop('port')}" if "port" in shown else "") if plain else ""
    database = shown.pop("dbname", "")
    query = "&".join(f"{key}={value}" for key, value in shown.items())
    return f"postgresql://{user}{host}/{database}" + (f"?{query}" if query else "")
