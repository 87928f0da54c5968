-- Times are Unix seconds.
CREATE TABLE peers (
    network TEXT COLLATE "C" NOT NULL,
    ip BYTEA NOT NULL,  -- 4 or 16 bytes, network order
    port BIGINT NOT NULL,
    metric BIGINT NOT NULL,  -- ten-thousandths
    seen BIGINT NOT NULL,
    details TEXT,  -- JSON: client, domain, zone radius, GWebCache fields
    PRIMARY KEY (network, ip, port)
);

CREATE TABLE caches (
    network TEXT COLLATE "C" NOT NULL,
    url TEXT NOT NULL,
    listed BIGINT NOT NULL,
    seen BIGINT NOT NULL,  -- submitted, or last found alive
    checked BIGINT NOT NULL,  -- 0 for never
    failures BIGINT NOT NULL,
    ip TEXT,  -- where it was last reached
    PRIMARY KEY (network, url)
);

-- One row, which every commit increments: versions are in commit order, without gaps.
CREATE TABLE journal_head (version BIGINT NOT NULL);
INSERT INTO journal_head VALUES (0);

-- Recent commits, for other processes on this database to follow.
CREATE TABLE journal (
    version BIGINT PRIMARY KEY,
    written BIGINT NOT NULL,
    changes TEXT NOT NULL  -- JSON
);
