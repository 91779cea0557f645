import { expect, test } from "vitest";
import { openSecret, sealSecret } from "../../src/worker/access/index.ts";

const [FIRST, SECOND] = ["11".repeat(32), "22".repeat(32)];
const keys = { masterKey: FIRST, oldMasterKeys: [] };

test("a secret opens only for what it was sealed to", () => {
  const sealed = sealSecret(keys, "sécret", "key-1");
  expect(openSecret(keys, sealed, "key-1")).toBe("sécret");
  expect(() => openSecret(keys, sealed, "key-2")).toThrow(/secret of key-2 is damaged/);
  expect(() => openSecret(keys, sealed.slice(0, -4), "key-1")).toThrow(/damaged/);
  expect(sealSecret(keys, "sécret", "key-1")).not.toBe(sealed);
});

test("an old master key still opens, and a missing one is named", () => {
  const sealed = sealSecret(keys, "secret", "key-1");
  expect(openSecret({ masterKey: SECOND, oldMasterKeys: [FIRST] }, sealed, "key-1")).toBe("secret");
  expect(() => openSecret({ ...keys, masterKey: SECOND }, sealed, "key-1")).toThrow(
    /VARVE_MASTER_KEY has changed.*VARVE_OLD_MASTER_KEYS/,
  );
  expect(() => openSecret({ ...keys, masterKey: null }, sealed, "key-1")).toThrow(
    /VARVE_MASTER_KEY is not set/,
  );
  expect(() => sealSecret({ masterKey: null, oldMasterKeys: [FIRST] }, "secret", "key-1")).toThrow(
    /VARVE_MASTER_KEY is not set/,
  );
});
