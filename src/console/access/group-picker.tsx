import type { VNode } from "preact";
import { listGroups } from "../../client/index.ts";
import { client } from "../lib/api.ts";
import type { Binding } from "../lib/draft.ts";
import { useResource } from "../lib/resource.ts";
import { Loaded } from "../ui/feedback.tsx";
import { ChecksField } from "../ui/fields.tsx";

export function GroupPicker(props: Binding<string[]> & { label: string }): VNode {
  return (
    <Loaded from={useResource(() => listGroups(client))}>
      {(groups) => {
        // A name whose group is gone stays visible, so that it can be taken off.
        const names = [...new Set([...groups.map(({ name }) => name), ...props.value])];
        return (
          <ChecksField
            {...props}
            options={names.map((name) => [name, name])}
            hint={names.length === 0 && "There are no groups yet."}
          />
        );
      }}
    </Loaded>
  );
}
