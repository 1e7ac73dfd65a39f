"""The authorities to trust, and the failures of TLS that another attempt would not mend."""

import os
import ssl
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from spn_client.errors import ServiceError

_UNKNOWN_AUTHORITY = (2, 18, 19, 20, 21)  # OpenSSL's codes for a chain that leads to no trusted certificate


def tls_context() -> ssl.SSLContext:
    """Trusts what the environment names now."""
    return _context(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"), _named_certificates())


def _named_certificates() -> bytes | None:
    with suppress(KeyError, OSError):
        return Path(os.environ["SSL_CERT_FILE"]).read_bytes()
    return None


@lru_cache(maxsize=1)  # parsing the authorities takes longer than a query
def _context(file: str | None, folder: str | None, _contents: bytes | None) -> ssl.SSLContext:
    context = ssl.create_default_context()  # OpenSSL reads the two variables itself
    if file is None and folder is None:
        with suppress(ImportError):  # Python on macOS may come with no authorities, and rely on certifi
            import certifi

            context.load_verify_locations(certifi.where())
    return context


def tls_failure(cause: Exception, peer: str) -> ServiceError | None:
    """None if TLS is not at fault, or the connection merely broke."""
    if isinstance(cause, ssl.SSLCertVerificationError):
        detail = f"The certificate of {peer} is not trusted: {cause.verify_message.rstrip('.')}."
        advice = f" {_how_to_trust()}" if cause.verify_code in _UNKNOWN_AUTHORITY else ""
        return ServiceError("untrusted_certificate", detail + advice)
    if type(cause) is not ssl.SSLError or "EOF" in (reason := str(cause.reason or cause)):
        return None
    is_plain = reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")
    advice = " If that port serves plain HTTP, begin its URL with http://." if is_plain else ""
    return ServiceError("tls_failed", f"TLS with {peer} failed ({reason}).{advice}")


def _how_to_trust() -> str:
    if not (file := os.environ.get("SSL_CERT_FILE")):
        return "Set SSL_CERT_FILE to a PEM file with its authority's certificate."
    fault = "cannot be read" if _named_certificates() is None else "lacks its authority's certificate in PEM form"
    return f"SSL_CERT_FILE is {file}, which {fault}."
