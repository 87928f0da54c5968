CREATE TABLE bans (prefix TEXT PRIMARY KEY);

-- One row: which server deletes the expired and evicted peers, and until when.
CREATE TABLE lease (holder BIGINT NOT NULL, ends BIGINT NOT NULL);
INSERT INTO lease VALUES (0, 0);
