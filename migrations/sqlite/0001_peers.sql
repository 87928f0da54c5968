-- Times are Unix seconds.
CREATE TABLE peers (
    network TEXT NOT NULL,
    ip BLOB NOT NULL,         -- 4 or 16 bytes, network order
    port INTEGER NOT NULL,
    metric INTEGER NOT NULL,  -- ten-thousandths
    seen INTEGER NOT NULL,
    details TEXT,             -- JSON: client, domain, zone radius, GWebCache fields
    PRIMARY KEY (network, ip, port)
) WITHOUT ROWID;

CREATE TABLE caches (
    network TEXT NOT NULL,
    url TEXT NOT NULL,
    listed INTEGER NOT NULL,
    seen INTEGER NOT NULL,     -- submitted, or last found alive
    checked INTEGER NOT NULL,  -- 0 for never
    failures INTEGER NOT NULL,
    ip TEXT,                   -- where it was last reached
    PRIMARY KEY (network, url)
) WITHOUT ROWID;

-- One row, which every commit increments: versions are in commit order, without gaps.
CREATE TABLE journal_head (version INTEGER NOT NULL);
INSERT INTO journal_head VALUES (0);

-- Recent commits, for other processes on this database to follow.
CREATE TABLE journal (
    version INTEGER PRIMARY KEY,
    written INTEGER NOT NULL,
    changes TEXT NOT NULL  -- JSON
);
