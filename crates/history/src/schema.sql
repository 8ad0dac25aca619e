-- Format 2. Times are milliseconds since 1970.

-- The samples of one tag, under its latest name.
CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    device TEXT NOT NULL,
    tag TEXT NOT NULL,
    displaced INTEGER NOT NULL DEFAULT 0 -- 1 if its name now belongs to another series
);
CREATE INDEX series_by_name ON series (device, tag);

-- The source and the scaling of a series, from one run on. Format 1 did not record them.
CREATE TABLE definitions (
    series INTEGER NOT NULL,
    run INTEGER NOT NULL,
    since INTEGER NOT NULL,
    definition TEXT NOT NULL, -- JSON
    PRIMARY KEY (series, run)
) WITHOUT ROWID;

-- A run is a period of recording with no missed change and no step of the clock. It begins with the
-- state of every tag, and is cut into segments that follow each other without a gap.
CREATE TABLE segments (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL, -- the id of the run's first segment
    began INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    odometer INTEGER NOT NULL, -- all the time that had been recorded when it ended
    places INTEGER -- how many samples it was given; NULL from format 1
);

-- With the segment first in the key, a commit touches a few pages at the end of the table, however
-- many tags have changed. Segment 0 has each tag's last sample from the deleted part of a run.
CREATE TABLE samples (
    segment INTEGER NOT NULL,
    series INTEGER NOT NULL,
    elapsed INTEGER NOT NULL, -- since the segment began
    place INTEGER NOT NULL, -- its position is segment * 4096 + place
    quality INTEGER NOT NULL, -- the Modbus code, or 0 where samples were lost to damage
    raw INTEGER,
    value TEXT NOT NULL, -- JSON
    PRIMARY KEY (segment, series, elapsed, place)
) WITHOUT ROWID;

-- A summary of a series over one minute, ten minutes or an hour. Only a period with many samples
-- has a row; for any other, queries read the samples.
CREATE TABLE rollups (
    run INTEGER NOT NULL,
    minutes INTEGER NOT NULL,
    period INTEGER NOT NULL, -- its number since 1970
    series INTEGER NOT NULL,
    min REAL NOT NULL,
    max REAL NOT NULL,
    integral REAL NOT NULL,
    covered INTEGER NOT NULL,
    last REAL, -- the value at its end, if that was good
    PRIMARY KEY (run, minutes, period, series)
) WITHOUT ROWID;

CREATE TABLE destinations (
    name TEXT PRIMARY KEY,
    position INTEGER NOT NULL,
    missed INTEGER NOT NULL DEFAULT 0 -- samples that it will never get, and has not been told of
) WITHOUT ROWID;

-- The key of each rewind that has been done, so that a restart does not repeat it.
CREATE TABLE rewinds (
    destination TEXT NOT NULL,
    key TEXT NOT NULL,
    UNIQUE (destination, key)
);

-- `max_age` and `max_size`. A lowered limit takes effect only after 24 hours of recording.
CREATE TABLE limits (
    name TEXT PRIMARY KEY,
    in_force INTEGER NOT NULL,
    configured INTEGER NOT NULL,
    since INTEGER NOT NULL -- the odometer when it was configured
) WITHOUT ROWID;

-- One row: the largest size that the file has had. It limits how far the file shrinks on a full
-- disk.
CREATE TABLE high_water (bytes INTEGER NOT NULL);
INSERT INTO high_water VALUES (0);
