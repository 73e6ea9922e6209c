"""`archive` and `import` with no more than the ACLs that the manual gives them."""

import pytest

from riskfuse.streams.kafka.acls import acls_to_grant
from tests import FIXTURES
from tests.days.week import close
from tests.secure.guarded import using
from tests.secure.test_roles import unused
from tests.support.deployment import Deployment


@pytest.mark.slow
def test_an_import_and_then_an_archive(guarded, prefix, tmp_path):
    site = Deployment(guarded.bootstrap, prefix, tmp_path, partitions=2)
    importer = guarded.credential(prefix, [*acls_to_grant("operator"), *acls_to_grant("worker")])
    archiver, auditor = (guarded.credential(prefix, acls_to_grant(role)) for role in ("archiver", "auditor"))
    command = "archive", tmp_path / "archives", "--before", "now"
    try:
        using(importer, site).cli("import", FIXTURES / "export-v1")
        site.worker()
        site.publish([close(0)])
        site.wait()

        assert "denies this credential Delete on topic" in using(auditor, site).cli(*command, status=1).stderr
        assert "Archived the days" in using(archiver, site).cli(*command).stdout
    finally:
        site.close()
        site.delete_topics()

    assert not guarded.verdicts(importer, "Denied")
    assert not guarded.verdicts(archiver, "Denied")
    deletes = [acl for acl in acls_to_grant("archiver") if acl.operation == "Delete"]
    assert unused(deletes, guarded.verdicts(archiver, "Allowed"), prefix) == []
