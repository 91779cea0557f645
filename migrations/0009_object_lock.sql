ALTER TABLE buckets ADD COLUMN object_lock TEXT CHECK (object_lock IS NULL OR versioning IS 'Enabled');
ALTER TABLE versions ADD COLUMN retention TEXT;
ALTER TABLE versions ADD COLUMN legal_hold INTEGER;
CREATE TRIGGER lock_kept BEFORE UPDATE OF object_lock ON buckets WHEN OLD.object_lock IS NOT NULL AND NEW.object_lock IS NULL BEGIN SELECT RAISE(ABORT, 'Object Lock cannot be turned off'); END;
CREATE TRIGGER locked_version_kept BEFORE DELETE ON versions WHEN (OLD.legal_hold IS 1 OR OLD.retention -> 'eventHold' IS NOT NULL OR OLD.retention ->> 'until' > round(unixepoch('subsec') * 1000)) AND NOT EXISTS (SELECT 1 FROM state WHERE name = 'cause' AND value ->> '$' = 'recovery') BEGIN SELECT RAISE(ABORT, 'a locked version cannot be deleted'); END;
CREATE TRIGGER compliance_kept BEFORE UPDATE OF retention ON versions WHEN OLD.retention ->> 'mode' = 'COMPLIANCE' AND (OLD.retention -> 'eventHold' IS NOT NULL OR OLD.retention ->> 'until' > round(unixepoch('subsec') * 1000)) AND (NEW.retention ->> 'mode' IS NOT 'COMPLIANCE' OR NEW.retention ->> 'until' < OLD.retention ->> 'until') BEGIN SELECT RAISE(ABORT, 'a compliance retention cannot be weakened'); END;
