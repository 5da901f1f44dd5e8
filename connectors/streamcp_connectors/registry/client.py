"""The two questions that are put to a registry, in Confluent's interface."""

import base64
import http.client
import json
import ssl
import urllib.error
import urllib.request
from typing import Literal
from urllib.parse import quote

from pydantic import BaseModel, Field, ValidationError

from streamcp.errors import InputError, SettingsError
from streamcp_connectors.batch import RegistryUnavailable
from streamcp_connectors.formats.settings import FormatSettings

_TIMEOUT_SECONDS = 5  # The worker's loop stands still meanwhile.
_LARGEST_ANSWER = 2**24
_NOT_FOUND = (40401, 40402, 40403)  # No such subject, version or schema.


class Reference(BaseModel):
    name: str
    subject: str
    version: int


class Schema(BaseModel):
    text: str = Field(alias="schema")
    kind: Literal["AVRO", "PROTOBUF", "JSON"] | None = Field(default=None, alias="schemaType")
    references: list[Reference] | None = None


class Registry:
    """Only the registry's own word that a schema does not exist is held against a record."""

    def __init__(self, settings: FormatSettings) -> None:
        self._settings, self._url = settings, settings.schema_registry_url
        try:
            self._login()
            context = ssl.create_default_context(cafile=settings.schema_registry_ca_file)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "it is not text"
            raise SettingsError(
                f"cannot read the registry's password or CA file: {cause}"
            ) from None
        self._opener = urllib.request.build_opener(urllib.request.HTTPSHandler(context=context))

    def by_id(self, number: int) -> Schema:
        return self._get(f"/schemas/ids/{number}?format=serialized", f"schema {number}")

    def referred_to(self, reference: Reference) -> Schema:
        path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
        what = f"version {reference.version} of {reference.subject[:200]!r}"
        return self._get(f"{path}?format=serialized&deleted=true", what)

    def _login(self) -> str | None:
        """The file is read each time, so that a secret can be replaced under a running worker."""
        settings = self._settings
        given, file = settings.schema_registry_password, settings.schema_registry_password_file
        secret = file.read_text("utf-8-sig") if file else given.get_secret_value() if given else ""
        secret = secret.strip("\r\n")
        if (user := settings.schema_registry_username) is not None:
            return "Basic " + base64.b64encode(f"{user}:{secret}".encode()).decode()
        return f"Bearer {quote(secret, safe='+/=')}" if secret else None

    def _get(self, path: str, what: str) -> Schema:
        request = urllib.request.Request(f"{self._url}{path}")
        request.add_header("Accept", "application/vnd.schemaregistry.v1+json, application/json")
        try:
            if login := self._login():
                request.add_unredirected_header("Authorization", login)
            with self._opener.open(request, timeout=_TIMEOUT_SECONDS) as answer:
                return Schema.model_validate_json(answer.read(_LARGEST_ANSWER))
        except urllib.error.HTTPError as error:
            if error.code == 404 and _error_code(error) in _NOT_FOUND:
                raise InputError(f"the schema registry has no {what}") from None
            hints = {401: "; check its login", 403: "; check its login", 404: "; check its address"}
            cause = f"it answers with HTTP {error.code}{hints.get(error.code, '')}"
        except ValidationError:
            cause = "its answer is no schema; check its address"
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            cause = str(getattr(error, "reason", error))[:200]
        raise RegistryUnavailable(f"the schema registry at {self._url}, for {what}: {cause}")


def _error_code(error: urllib.error.HTTPError) -> object:
    try:
        with error:
            return json.loads(error.read(_LARGEST_ANSWER))["error_code"]
    except (OSError, http.client.HTTPException, ValueError, LookupError, TypeError):
        return None
