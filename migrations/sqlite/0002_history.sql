-- Each server adds its own counts to a row, so the sums cover all replicas.
CREATE TABLE history (
    network TEXT NOT NULL,
    step INTEGER NOT NULL,   -- seconds
    start INTEGER NOT NULL,
    region TEXT NOT NULL,
    peers INTEGER NOT NULL,  -- the most that were counted
    joins INTEGER NOT NULL,
    leaves INTEGER NOT NULL,
    requests INTEGER NOT NULL,
    -- Sampled answers: their near peers, the sum of AM + 1, those with a distance, and its sum.
    sampled INTEGER NOT NULL,
    given_peers INTEGER NOT NULL,
    given_am INTEGER NOT NULL,
    given_placed INTEGER NOT NULL,
    given_km INTEGER NOT NULL,
    -- The same for random answers to those askers.
    random_peers INTEGER NOT NULL,
    random_am INTEGER NOT NULL,
    random_placed INTEGER NOT NULL,
    random_km INTEGER NOT NULL,
    PRIMARY KEY (step, start, network, region)
) WITHOUT ROWID;
