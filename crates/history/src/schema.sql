-- Times are milliseconds since 1970.

CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    device TEXT NOT NULL,
    tag TEXT NOT NULL,
    UNIQUE (device, tag)
);

-- A run is a stretch of recording with nothing missed and no step of the clock. It begins with the
-- state of every tag, and is cut into segments that follow each other without a gap.
CREATE TABLE segments (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL, -- the id of the run's first segment
    began INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    odometer INTEGER NOT NULL -- all the time that had been recorded when it ended
);

-- With the segment first in the key, a commit touches a few pages at the end of the table, however
-- many tags have changed. Segment 0 has each tag's last sample from the deleted part of a run.
CREATE TABLE samples (
    segment INTEGER NOT NULL,
    series INTEGER NOT NULL,
    elapsed INTEGER NOT NULL, -- since the segment began
    place INTEGER NOT NULL, -- its position is segment * 4096 + place
    quality INTEGER NOT NULL, -- the Modbus code
    raw INTEGER,
    value TEXT NOT NULL, -- JSON
    PRIMARY KEY (segment, series, elapsed, place)
) WITHOUT ROWID;

-- What a tag did in one minute, ten minutes or an hour. Only a period with many samples has a row;
-- for any other, the samples are read.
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
    position INTEGER NOT NULL
) WITHOUT ROWID;
