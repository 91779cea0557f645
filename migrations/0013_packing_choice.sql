ALTER TABLE contents ADD COLUMN pack_ratio REAL;
UPDATE contents SET pack_ratio = (SELECT max_ratio FROM jobs WHERE content_id = contents.id) WHERE id IN (SELECT content_id FROM jobs WHERE kind = 'pack');
