"""Settings, tokens and TLS, against servers on loopback. tests/slow has the broker's side."""

import datetime
import hashlib
import hmac
import re
import ssl
import sys
import tomllib
from base64 import urlsafe_b64decode
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.loading import load_settings
from fdrstream.config.registry import RegistrySettings
from fdrstream.errors import UsageError
from fdrstream.events.registry.errors import RegistryUnavailable
from fdrstream.kafka_io.token_sources import NoToken, token_source
from tests.support.logins import AWS_SECRET, use_made_up_aws_keys
from tests.support.web import serving
from tests.support.world import ROOT

SECRET = "s3cret"
OAUTH = {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}
CLIENT = OAUTH | {"sasl_oauth_client_id": "me", "sasl_oauth_client_secret": SECRET}
ENDPOINT = CLIENT | {"sasl_oauth_token_url": "https://login.example"}
AWS = OAUTH | {"sasl_mechanism": "AWS_MSK_IAM", "aws_region": "eu-west-1"}
URL = {"url": "http://registry.example"}


@pytest.mark.parametrize(
    ("table", "given", "words"),
    [
        ("kafka", CLIENT, "OAUTHBEARER needs sasl_oauth_token_url"),
        ("kafka", ENDPOINT | {"sasl_oauth_token_file": __file__}, "token_url has no effect"),
        ("kafka", ENDPOINT | {"sasl_plain_password": SECRET}, "plain_password has no effect"),
        ("kafka", ENDPOINT | {"security_protocol": "SSL"}, "no effect"),
        ("kafka", ENDPOINT | {"sasl_oauth_client_secret_file": __file__}, "not both"),
        ("kafka", ENDPOINT | {"sasl_oauth_client_secret_file": SECRET}, "not point to a file"),
        ("kafka", ENDPOINT | {"sasl_oauth_extensions": f"auth={SECRET}"}, "not 'auth'"),
        ("kafka", ENDPOINT | {"sasl_oauth_extensions": f"a={SECRET}\1b=c"}, "printable"),
        ("kafka", OAUTH | {"sasl_oauth_token_file": SECRET}, "not point to a file"),
        ("kafka", AWS | {"aws_region": None}, "needs aws_region"),
        ("kafka", AWS | {"security_protocol": "SASL_PLAINTEXT"}, "SASL_SSL"),
        ("registry", {"url": f"https://me:{SECRET}@registry.example"}, "must not hold"),
        ("registry", {"url": f"https://registry.example?key={SECRET}"}, "query"),
        ("registry", {"url": f"registry.example:{SECRET}"}, "one address"),
        ("registry", {"url": "http://a:8081,http://b:8081"}, "one address"),
        ("registry", {"token": SECRET}, "without url"),
        ("registry", URL | {"password": SECRET}, "username and password, or token"),
        ("registry", URL | {"headers": SECRET}, "must be a table"),
        ("registry", URL | {"headers": {"a": f"{SECRET}\r\nb: c"}}, "ASCII"),
        ("registry", URL | {"ssl_cafile": __file__}, "https"),
    ],
)
def test_a_wrong_login_setting_is_named_and_shows_no_secret(table, given, words):
    with pytest.raises(UsageError, match=words) as raised:
        load_settings(None, {}, {f"{table}.{key}": value for key, value in given.items()})
    assert SECRET not in str(raised.value)


def test_the_examples_for_managed_services_are_valid():
    page = (ROOT / "docs/managed-kafka.md").read_text()
    examples = list(map(tomllib.loads, re.findall(r"```ini\n(.*?)```", page, re.S)))
    secrets = {"PLAIN": "sasl_plain_password", "OAUTHBEARER": "sasl_oauth_client_secret"}
    assert len(examples) == 5
    for tables in examples:
        secret = secrets.get(tables["kafka"]["sasl_mechanism"])
        KafkaSettings(**tables["kafka"], **({secret: SECRET} if secret else {}))
        if "registry" in tables:
            RegistrySettings(**tables["registry"], password=SECRET)


def token_from(*answer):
    with serving(lambda *_: answer) as url:
        return token_source(KafkaSettings(**CLIENT, sasl_oauth_token_url=f"{url}?{SECRET}"))()


@pytest.mark.parametrize(
    ("life", "renew_in"), [(600, 300), ("600", 300), (None, 60), (-1, 60), (10**400, 60), ([], 60)]
)
def test_a_token_is_renewed_at_half_its_life(life, renew_in):
    assert token_from(200, {"access_token": "a.b.c", "expires_in": life}).renew_in == renew_in


ODD_ANSWERS = [
    (500, SECRET.encode()),
    (401, {"error": SECRET, "error_description": SECRET}),
    (302, b"", ("Location", "/elsewhere")),
    (200, b"<html>"),
    (200, b"[" * 100_000),
    (200, b"{", ("Content-Length", 99)),
    (200, bytes(9 << 20)),
    (200, {"access_token": f"{SECRET}\1auth=", "schema": 1}),
    (404, {"error_code": 404}),
]


@pytest.mark.parametrize("answer", ODD_ANSWERS, ids=range(len(ODD_ANSWERS)))
def test_an_odd_answer_is_a_named_failure_without_secrets(answer):
    with pytest.raises(NoToken, match="token") as no_token:
        token_from(*answer)
    paths = []
    with serving(lambda request, _: paths.append(request.path) or answer) as url:
        codecs = RegistrySettings(url=url, token=SECRET).codecs([])
        with pytest.raises(RegistryUnavailable, match="the schema registry at") as away:
            codecs.values([bytes(5)], None, 1024)
    assert paths == ["/schemas/ids/0?format=serialized"]
    assert SECRET not in f"{no_token.value} {away.value}"


def test_an_aws_token_is_a_request_signed_for_the_region(monkeypatch):
    use_made_up_aws_keys(monkeypatch)
    url = urlsplit(urlsafe_b64decode(token_source(KafkaSettings(**AWS))().text + "==").decode())
    query = dict(parse_qsl(url.query))
    signature, _ = query.pop("X-Amz-Signature"), query.pop("User-Agent")
    scope = f"{query['X-Amz-Date'][:8]}/eu-west-1/kafka-cluster/aws4_request"
    request = ["GET", "/", urlencode(sorted(query.items()), quote_via=quote)]
    request += [f"host:{url.netloc}\n", "host", hashlib.sha256().hexdigest()]
    digest = hashlib.sha256("\n".join(request).encode()).hexdigest()
    key = f"AWS4{AWS_SECRET}".encode()
    for part in *scope.split("/"), f"AWS4-HMAC-SHA256\n{query['X-Amz-Date']}\n{scope}\n{digest}":
        key = hmac.digest(key, part.encode(), "sha256")
    assert (query["Action"], signature) == ("kafka-cluster:Connect", key.hex())


def test_missing_aws_keys_and_a_missing_extra_are_named(monkeypatch):
    use_made_up_aws_keys(monkeypatch)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(NoToken, match="no AWS credentials"):
        token_source(KafkaSettings(**AWS))()
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(UsageError, match=r"fdrstream\[aws\]"):
        token_source(KafkaSettings(**AWS))


def without_authority_key_id(leaf, authority):
    old = x509.load_pem_x509_certificate(leaf.cert_chain_pems[0].bytes())
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    kept = [e for e in old.extensions if not isinstance(e.value, x509.AuthorityKeyIdentifier)]
    new = x509.CertificateBuilder(
        old.issuer, old.subject, old.public_key(), 1, now - day, now + day, kept
    ).sign(
        serialization.load_pem_private_key(authority.private_key_pem.bytes(), None), hashes.SHA256()
    )
    pem = new.public_bytes(serialization.Encoding.PEM)
    return trustme.LeafCert(leaf.private_key_pem.bytes(), pem, [])


def test_certificates_are_checked_strictly_only_if_asked_whatever_pythons_default(
    tmp_path, monkeypatch
):
    def as_in_python_3_13(create=ssl.create_default_context, **given):
        context = create(**given)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca")
    certificate = without_authority_key_id(authority.issue_cert("127.0.0.1"), authority)
    with serving(lambda *_: (404, {"error_code": 40403}), certificate) as url:
        lax, strict = (
            RegistrySettings(url=url, ssl_cafile=tmp_path / "ca", **more).codecs([])
            for more in ({}, {"ssl_strict": True})
        )
        assert lax.values([bytes(5)], None, 1024)[1][0].reason == "unknown_schema"
        with pytest.raises(RegistryUnavailable, match="Authority Key Identifier"):
            strict.values([bytes(5)], None, 1024)
