"""A paho client with the config's login and TLS."""

import ssl

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from edgeagent.core.errors import UserError
from edgeagent.settings.secrets import read_secret
from edgeagent.settings.site import Mqtt

_KEPT_BYTES = 2 << 20  # more than any payload that is accepted, so that a cut one is still refused
_CHUNK_BYTES = 1 << 18
_BURST_PACKETS = 32


class _BoundedClient(Client):
    """Keeps only the start of a huge packet. paho would hold all of it, up to 256 MB, several times."""

    def _sock_recv(self, bufsize: int) -> bytes:
        if bufsize > 1:
            del self._in_packet["packet"][_KEPT_BYTES:]
        return Client._sock_recv(self, bufsize if bufsize < _CHUNK_BYTES else _CHUNK_BYTES)

    def _packet_read(self) -> MQTTErrorCode:
        """Reads on while packets are waiting. paho would call select() again for each."""
        for _ in range(_BURST_PACKETS):
            if (code := super()._packet_read()) != MQTTErrorCode.MQTT_ERR_SUCCESS or self._sock is None:
                break
        return code


def make_client(settings: Mqtt, client_id: str = "") -> Client:
    """Not yet connected. Raises UserError for a secret or certificate that cannot be read."""
    client = _BoundedClient(CallbackAPIVersion.VERSION2, client_id)
    client.suppress_exceptions = True  # or a fault in a callback would silently end the network thread
    if settings.username:
        password = read_secret(
            "mqtt.password", settings.password_file, settings.password_env, settings.password_credential
        )
        client.username_pw_set(
            settings.username, settings.password.get_secret_value() if settings.password else password
        )
    if settings.uses_tls:
        client.tls_set_context(_tls_context(settings))
    return client


def _tls_context(settings: Mqtt) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise UserError(f"mqtt.ca_file: cannot load {settings.ca_file}: {error.strerror}") from None
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")  # never prompt
        except OSError as error:
            raise UserError(
                f"mqtt.cert_file and key_file: cannot load {settings.cert_file} with an unencrypted key "
                f"that fits it: {error.strerror}"
            ) from None
    if not settings.tls_verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context
