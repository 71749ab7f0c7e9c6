"""An index that gives the widest action at once, so that a search for actions looks no further than that."""

from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.execute("CREATE INDEX ON core.actions (radius_m)")
