"""OAUTHBEARER and AWS IAM, on a broker that demands a new login every two seconds."""

import subprocess
import time
from urllib.parse import parse_qs, quote

import jwt
import pytest
import trustme
from cryptography.hazmat.primitives.asymmetric import rsa

from fdrstream.demo.broker import free_port, maven_jars
from fdrstream.http_client import basic_login
from tests.support.logins import AWS_SECRET, pem_key, use_made_up_aws_keys
from tests.support.web import serving
from tests.support.world import World, wait_until

SECRET = "s3cret:+ phrase"
OAUTH = "org.apache.kafka.common.security.oauthbearer"
# Stands in for MSK as far as the token's form. A unit test checks the signature.
ACCEPT_SIGNED_REQUESTS = f"""
import java.util.*;
import javax.security.auth.callback.Callback;
import javax.security.auth.login.AppConfigurationEntry;
import {OAUTH}.*;
import {OAUTH}.internals.secured.BasicOAuthBearerToken;
public class Signed implements org.apache.kafka.common.security.auth.AuthenticateCallbackHandler {{
  public void configure(Map<String, ?> c, String m, List<AppConfigurationEntry> j) {{}}
  public void close() {{}}
  public void handle(Callback[] callbacks) {{
    if (!(callbacks[0] instanceof OAuthBearerValidatorCallback asked)) return;
    String url = new String(Base64.getUrlDecoder().decode(asked.tokenValue()));
    long now = System.currentTimeMillis();
    if (url.contains("kafka-cluster%3AConnect") && url.contains("X-Amz-Credential=MADEUP%2F"))
      asked.token(new BasicOAuthBearerToken(asked.tokenValue(), Set.of(), now + 60000, "a", now));
    else asked.error("invalid_token", null, null);
  }}
}}"""


class Provider:
    """An identity provider: a token endpoint and its public keys."""

    def __init__(self):
        self._key = rsa.generate_private_key(65537, 2048)
        self.issued, self.is_down = [], False

    def token(self, seconds=12, audience="kafka"):
        now = int(time.time())
        claims = {
            "sub": "service",
            "iss": "test",
            "aud": audience,
            "iat": now,
            "exp": now + seconds,
        }
        self.issued.append(jwt.encode(claims, self._key, "RS256", {"kid": "1"}))
        return self.issued[-1]

    def __call__(self, request, body):
        if request.path == "/keys":
            key = jwt.algorithms.RSAAlgorithm.to_jwk(self._key.public_key(), as_dict=True)
            return 200, {"keys": [key | {"kid": "1", "alg": "RS256", "use": "sig"}]}
        form = parse_qs(body.decode())
        if self.is_down:
            return 503, b"down"
        if request.headers["Authorization"] != basic_login("service", quote(SECRET, "")):
            return 401, {"error": "invalid_client", "error_description": f"not {SECRET * 2}"}
        assert form["grant_type"] == ["client_credentials"]
        return 200, {"access_token": self.token(audience=form["audience"][0]), "expires_in": 12}


@pytest.fixture(scope="module")
def provider():
    with serving(made := Provider()) as made.url:
        yield made


@pytest.fixture(scope="module")
def secured(start_broker, provider, program, tmp_path_factory):
    files, authority = tmp_path_factory.mktemp("logins"), trustme.CA()
    authority.cert_pem.write_to_path(files / "ca")
    server = authority.issue_cert("127.0.0.1")
    (files / "server").write_bytes(pem_key(server) + server.cert_chain_pems[0].bytes())
    (files / "Signed.java").write_text(ACCEPT_SIGNED_REQUESTS)
    oauth, aws = (f"127.0.0.1:{free_port()}" for _ in range(2))

    def configure(broker):
        jars = maven_jars("kafka_2.13") / "*"
        subprocess.run([program("javac"), "-cp", jars, files / "Signed.java"], check=True)
        broker.plugins.append(files)
        keys = f"{provider.url}/keys"
        broker.java_options.append(f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}")
        broker.properties["listeners"] += f",OAUTH://{oauth},AWS://{aws}"
        broker.properties |= {
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
            "OAUTH:SASL_PLAINTEXT,AWS:SASL_SSL",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": files / "server",
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            "sasl.oauthbearer.jwks.endpoint.url": keys,
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.expected.issuer": "test",
            "sasl.oauthbearer.clock.skew.seconds": 0,
            "connections.max.reauth.ms": 2000,
        }
        for name, check in (
            ("oauth", f"{OAUTH}.OAuthBearerValidatorCallbackHandler"),
            ("aws", "Signed"),
        ):
            at = f"listener.name.{name}.oauthbearer.sasl"
            broker.properties |= {
                f"{at}.jaas.config": f"{OAUTH}.OAuthBearerLoginModule required;",
                f"{at}.server.callback.handler.class": check,
            }

    broker = start_broker(configure)
    broker.oauth = {
        "bootstrap_servers": oauth,
        "security_protocol": "SASL_PLAINTEXT",
        "sasl_mechanism": "OAUTHBEARER",
    }
    broker.by_endpoint = broker.oauth | {
        "sasl_oauth_token_url": f"{provider.url}/token",
        "sasl_oauth_client_id": "service",
        "sasl_oauth_client_secret": SECRET,
        "sasl_oauth_audience": "kafka",
        "sasl_oauth_extensions": "logicalCluster=lkc-1,identityPoolId=pool-1",
    }
    broker.aws = {
        "bootstrap_servers": aws,
        "security_protocol": "SASL_SSL",
        "sasl_mechanism": "AWS_MSK_IAM",
        "aws_region": "eu-west-1",
        "ssl_cafile": files / "ca",
    }
    yield broker
    broker.kill()


@pytest.fixture
def world(secured, tmp_path):
    with World(secured.address, tmp_path) as made:
        yield made


def test_new_logins_and_a_provider_that_fails_for_a_time_change_no_decision(
    secured, provider, world
):
    service = world.serve("--log-level=debug", client_id="lab-7", **secured.by_endpoint).ready()
    assert [member.client_id for member in world.members()] == ["lab-7"]
    with world.load(per_round=10):
        tokens = len(provider.issued)
        wait_until(lambda: len(provider.issued) >= tokens + 2)
        provider.is_down = True
        try:
            wait_until(lambda: "gave no token: HTTP 503" in service.log)
            wait_until(lambda: "refused the token (invalid_token): it has expired" in service.log)
        finally:
            provider.is_down = False
        wait_until(lambda: "renewed the token" in service.log)
    world.judge()
    assert not any(secret in service.log for secret in [SECRET, *provider.issued])


def test_a_token_file_is_read_again(secured, provider, world, tmp_path):
    (file := tmp_path / "token").write_text(provider.token(audience="other") + "\n")
    login = secured.oauth | {"sasl_oauth_token_file": file, "connect_timeout_ms": 60_000}
    service = world.serve(**login)
    wait_until(lambda: "refused the token" in service.log)
    file.write_text(provider.token(seconds=3600) + "\n")
    world.send(world.events(100))
    world.judge()


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"sasl_oauth_client_secret": SECRET * 2}, "gave no token: HTTP 401, invalid_client"),
        ({"sasl_oauth_audience": "other"}, "the broker refused the token (invalid_token)"),
    ],
)
def test_a_failed_login_names_its_cause(secured, provider, world, wrong, words):
    service = world.serve(connect_timeout_ms=4000, **secured.by_endpoint | wrong)
    assert words in service.refusal()
    assert not any(secret in service.log for secret in [SECRET, *provider.issued])


def test_aws_keys_sign_the_login(secured, world, monkeypatch):
    use_made_up_aws_keys(monkeypatch)
    service = world.serve("--log-level=debug", **secured.aws).ready()
    world.send(world.events(100))
    world.judge()
    assert AWS_SECRET not in service.log
