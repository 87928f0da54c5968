-- Each server adds its own counts to a row, so the sums cover all replicas.
CREATE TABLE history (
    network TEXT COLLATE "C" NOT NULL,
    step BIGINT NOT NULL,  -- seconds
    start BIGINT NOT NULL,
    region TEXT NOT NULL,
    peers BIGINT NOT NULL,  -- the most that were counted
    joins BIGINT NOT NULL,
    leaves BIGINT NOT NULL,
    requests BIGINT NOT NULL,
    -- Sampled answers: their near peers, the sum of AM + 1, those with a distance, and its sum.
    sampled BIGINT NOT NULL,
    given_peers BIGINT NOT NULL,
    given_am BIGINT NOT NULL,
    given_placed BIGINT NOT NULL,
    given_km BIGINT NOT NULL,
    -- The same for random answers to those askers.
    random_peers BIGINT NOT NULL,
    random_am BIGINT NOT NULL,
    random_placed BIGINT NOT NULL,
    random_km BIGINT NOT NULL,
    PRIMARY KEY (step, start, network, region)
);
