"""A real broker that denies whatever no ACL allows, and credentials for it.

Its users come by SCRAM over TLS, or by mutual TLS. Whoever comes by TLS alone, or to the plain listener at
`bootstrap`, is a super user. Tests use the plain one only to set the scene and to see what happened.
"""

import copy
import json
import re
import secrets
from itertools import count

from confluent_kafka import KafkaException
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from riskfuse._local_kafka.broker import Broker
from tests.secure.certificates import Authority
from tests.support.deployment import until

_RESOURCES = {
    "topic": ResourceType.TOPIC,
    "group": ResourceType.GROUP,
    "transactional-id": ResourceType.TRANSACTIONAL_ID,
    "cluster": ResourceType.BROKER,  # librdkafka's name for it
}


class Credential:
    def __init__(self, name, bootstrap, properties, password, config):
        self.name = name
        self.bootstrap = bootstrap
        self.properties = properties
        self.password = password
        self.config = config  # a file as the manual advises, which refers to the password's


def using(credential, deployment):
    """The same deployment, whose commands and workers connect with this credential."""
    theirs = copy.copy(deployment)
    theirs.options = ["--config", str(credential.config)]
    return theirs


def delete_topic(deployment, topic):
    cluster = deployment.cluster
    cluster.admin.delete_topics([cluster.name(topic)])[cluster.name(topic)].result()
    until(lambda: topic not in cluster.partition_counts(), "the topic to go")


class GuardedBroker(Broker):
    def __init__(self, folder):
        self._folder = folder
        self._numbers = count(1)
        self.authority = Authority(folder, "authority")
        identity = folder / "broker-identity.pem"
        identity.write_text(
            "".join(p.read_text() for p in self.authority.issue("broker", address="127.0.0.1"))
        )
        settings = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": identity,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.authority.certificate,
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.scram.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
        }
        super().__init__(listeners={"SCRAM": "SASL_SSL", "MUTUAL": "SSL", "TLS": "SSL"}, settings=settings)

    def start(self):
        super().start()
        self.admin = AdminClient({"bootstrap.servers": self.bootstrap, "log_level": 0})

    def credential(self, prefix, acls, *, mutual=False):
        """A new user who is allowed `acls` under the prefix, and nothing else."""
        name, password = f"user-{next(self._numbers)}", secrets.token_hex(12)
        properties = {"ssl.ca.location": str(self.authority.certificate)}
        properties |= self._certified(name, password) if mutual else self._enrolled(name, password)
        self.allow(name, prefix, acls)
        address = self.address("MUTUAL" if mutual else "SCRAM")
        secret, config = self._folder / f"{name}.secret", self._folder / f"{name}.toml"
        secret.write_text(f"{password}\n")
        lines = [f'bootstrap = "{address}"', f'prefix = "{prefix}"', "[properties]"]
        lines += [f'"{key}" = {json.dumps(value)}' for key, value in properties.items()]
        config.write_text("\n".join(lines).replace(password, f"${{file:{secret}}}"))
        return Credential(name, address, properties, password, config)

    def _certified(self, name, password):
        certificate, key = self.authority.issue(name, password=password)
        return {
            "security.protocol": "ssl",
            "ssl.certificate.location": str(certificate),
            "ssl.key.location": str(key),
            "ssl.key.password": password,
        }

    def _enrolled(self, name, password):
        how = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        user = UserScramCredentialUpsertion(name, how, password.encode())
        self.admin.alter_user_scram_credentials([user])[name].result()
        until(lambda: self._knows(name), "the broker to learn of the user")
        return {
            "security.protocol": "sasl_ssl",
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.username": name,
            "sasl.password": password,
        }

    def _knows(self, name):
        try:
            return self.admin.describe_user_scram_credentials([name])[name].result()
        except KafkaException:
            return None

    def allow(self, name, prefix, acls):
        bindings = {AclBinding(*_terms(name, prefix, acl)) for acl in acls}
        for created in self.admin.create_acls(list(bindings)).values() if bindings else ():
            created.result()
        until(lambda: bindings <= self._acls_of(name), "the ACLs to be in force")

    def revoke(self, name, prefix, acl):
        (deleted,) = self.admin.delete_acls([AclBindingFilter(*_terms(name, prefix, acl))]).values()
        assert deleted.result()

    def _acls_of(self, name):
        anything = ResourceType.ANY, None, ResourcePatternType.ANY
        theirs = AclBindingFilter(*anything, f"User:{name}", None, AclOperation.ANY, AclPermissionType.ANY)
        return set(self.admin.describe_acls(theirs).result())

    def verdicts(self, credential, verdict):
        """What is logged as Allowed or Denied to a user, such as ("Write", "topic", "a.commands")."""
        line = rf"User:{credential.name} is {verdict} operation = (\w+) .*? on resource = (\w+):LITERAL:(\S+)"
        return {
            (operation.title().replace("_", ""), resource.replace("Id", "-id").lower(), name)
            for operation, resource, name in set(re.findall(line, self.log()))
        }


def _terms(name, prefix, acl):
    return (
        _RESOURCES[acl.resource],
        acl.full_name(prefix),
        ResourcePatternType[acl.pattern.upper()],
        f"User:{name}",
        "*",
        AclOperation[re.sub("(?<=.)(?=[A-Z])", "_", acl.operation).upper()],
        AclPermissionType.ALLOW,
    )
