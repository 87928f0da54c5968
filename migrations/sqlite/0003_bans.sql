CREATE TABLE bans (prefix TEXT PRIMARY KEY) WITHOUT ROWID;

-- One row: which server deletes the expired and evicted peers, and until when.
CREATE TABLE lease (holder INTEGER NOT NULL, ends INTEGER NOT NULL);
INSERT INTO lease VALUES (0, 0);
