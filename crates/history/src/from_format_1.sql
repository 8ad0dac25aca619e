-- Turns format 1 into that of schema.sql. It touches no sample, so it is quick on any file.

ALTER TABLE series RENAME TO old_series;
CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    device TEXT NOT NULL,
    tag TEXT NOT NULL,
    displaced INTEGER NOT NULL DEFAULT 0
);
INSERT INTO series (id, device, tag) SELECT id, device, tag FROM old_series;
DROP TABLE old_series;
CREATE INDEX series_by_name ON series (device, tag);

ALTER TABLE segments ADD COLUMN places INTEGER;
ALTER TABLE destinations ADD COLUMN missed INTEGER NOT NULL DEFAULT 0;

CREATE TABLE definitions (
    series INTEGER NOT NULL,
    run INTEGER NOT NULL,
    since INTEGER NOT NULL,
    definition TEXT NOT NULL,
    PRIMARY KEY (series, run)
) WITHOUT ROWID;

CREATE TABLE rewinds (
    destination TEXT NOT NULL,
    key TEXT NOT NULL,
    UNIQUE (destination, key)
);

CREATE TABLE limits (
    name TEXT PRIMARY KEY,
    in_force INTEGER NOT NULL,
    configured INTEGER NOT NULL,
    since INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE high_water (bytes INTEGER NOT NULL);
INSERT INTO high_water VALUES (0);
