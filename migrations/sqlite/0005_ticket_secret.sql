-- Signs tickets, so that they hold on every replica and after a restart.
ALTER TABLE journal_head ADD COLUMN ticket_secret TEXT NOT NULL DEFAULT '';
UPDATE journal_head SET ticket_secret = hex(randomblob(32));
