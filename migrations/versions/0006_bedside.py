"""Several events in a score, an alert's causes and escalation, ward settings, critical limits."""

from alembic import context, op

revision = "0006"
down_revision = "0005"

# The large tables only gain empty columns, which takes no time whatever their size.
SCHEMA = """
CREATE TABLE wards (
    ward text PRIMARY KEY,
    profile text,
    rules boolean,
    escalation_minutes double precision
);
CREATE TABLE critical_limits (signal text PRIMARY KEY, low double precision, high double precision);

ALTER TABLE stays ADD recheck_at timestamptz;
ALTER TABLE models ADD events text[];
ALTER TABLE assessments
    ADD overall text, ADD causes text[], ADD news2 smallint, ADD event_states smallint[],
    ADD other_risks real[], ADD other_contributions bytea;
ALTER TABLE risks
    ADD overall text, ADD causes text[], ADD severity double precision, ADD glance json;
ALTER TABLE alerts
    ADD causes text[], ADD standing json, ADD urgent boolean NOT NULL DEFAULT true,
    ADD waiting_since timestamptz, ADD escalated_at timestamptz, ALTER level DROP NOT NULL;
ALTER TABLE webhooks ADD wards text[], ADD causes text[];

UPDATE stays SET recheck_at = now() WHERE status = 'open' AND scored_at IS NOT NULL;
UPDATE models SET events = ARRAY[event];
UPDATE alerts SET causes = ARRAY[coalesce((SELECT event FROM models WHERE id = model), 'sepsis')];
UPDATE alerts SET standing = json_build_object(causes[1], json_build_object(
    'level', level, 'last_alert_at', last_alert_at, 'clear_since', clear_since));

ALTER TABLE models ALTER events SET NOT NULL;
ALTER TABLE alerts ALTER causes SET NOT NULL, ALTER standing SET NOT NULL;
"""


def upgrade() -> None:
    op.execute(SCHEMA)
    if not context.config.attributes["is_new"]:
        # What pages a site's staff changes only when its admin says so.
        op.execute("INSERT INTO wards (ward, rules) VALUES ('*', false)")
