-- A restore or a failover gives out version numbers again, so each commit also has a random id
-- and names the id before it. A server of schema 3 that still runs leaves the head's id as it is.
ALTER TABLE journal_head ADD COLUMN id INTEGER NOT NULL DEFAULT 0;
ALTER TABLE journal_head ADD COLUMN parent INTEGER NOT NULL DEFAULT 0;
UPDATE journal_head SET id = random();

ALTER TABLE journal ADD COLUMN id INTEGER;
ALTER TABLE journal ADD COLUMN parent INTEGER;
-- 1 if a peer's fresher row was kept, as in an import; 0 if it was replaced, as in a join.
ALTER TABLE journal ADD COLUMN merges INTEGER NOT NULL DEFAULT 1;
