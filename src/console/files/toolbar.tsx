import type { VNode } from "preact";
import type { FileOrder } from "../../client/index.ts";
import { FILE_ORDERS } from "../../contract/files.ts";
import { linkHere, navigate, type Query } from "../lib/router.ts";
import { CheckField } from "../ui/fields.tsx";
import { SearchBox } from "../ui/search-box.tsx";
import type { View } from "./listing.ts";

const ORDER_NAMES: Record<FileOrder, string> = {
  name: "Name, A to Z",
  "name-reversed": "Name, Z to A",
  newest: "Newest first",
  oldest: "Oldest first",
  largest: "Largest first",
  smallest: "Smallest first",
};

function change(query: Query): void {
  navigate(linkHere({ ...query, page: null }));
}

export function sortBy(order: string): void {
  change({ order: order === "name" ? null : order });
}

export function Toolbar({ view, versioned }: { view: View; versioned: boolean }): VNode {
  return (
    <div class="row toolbar">
      <SearchBox key={view.prefix} label="Search" parameter="search" />
      <CheckField
        label="Subfolders"
        value={view.recursive}
        onChange={(on) => change({ deep: on ? "1" : "0" })}
      />
      {versioned && (
        <CheckField
          label="Show deleted"
          value={view.deleted}
          onChange={(on) => change({ deleted: on ? "1" : null })}
        />
      )}
      <select aria-label="Order" value={view.order} onChange={(event) => sortBy(event.currentTarget.value)}>
        {FILE_ORDERS.map((order) => (
          <option key={order} value={order}>
            {ORDER_NAMES[order]}
          </option>
        ))}
      </select>
    </div>
  );
}
