import type { OwnershipInfo } from "../../../contract/storage.ts";
import type { Ownership } from "../../store/model.ts";

export function toOwnershipInfo({ owner, group, mode, acl, inherited = false }: Ownership): OwnershipInfo {
  return { owner: owner.name, group, mode, acl, inherited };
}
