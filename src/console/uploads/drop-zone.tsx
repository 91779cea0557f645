import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { messageOf } from "../lib/format.ts";
import { Empty } from "../ui/feedback.tsx";
import { toast } from "../ui/toast.tsx";
import { droppedFiles, type PickedFile } from "./pick.ts";

interface DropZoneProps {
  destination: string;
  onFiles(files: PickedFile[]): void;
}

/** While it is on the page, the whole window takes files. */
export function DropZone({ destination, onFiles }: DropZoneProps): VNode | null {
  const [hovering, setHovering] = useState(false);
  useLayoutEffect(() => {
    const listening = new AbortController();
    const listen = (
      name: "dragover" | "dragleave" | "drop",
      handle: (data: DataTransfer, event: DragEvent) => void,
    ): void =>
      addEventListener(
        name,
        (event) => {
          if (!event.dataTransfer?.types.includes("Files")) return;
          event.preventDefault();
          handle(event.dataTransfer, event);
        },
        { signal: listening.signal },
      );
    listen("dragover", () => setHovering(true));
    listen("dragleave", (_, event) => setHovering(event.relatedTarget !== null));
    listen("drop", (data) => {
      setHovering(false);
      droppedFiles(data).then(onFiles, (error) => toast(messageOf(error), "bad"));
    });
    return () => listening.abort();
  }, [onFiles]);

  if (!hovering) return null;
  return (
    <div class="drop-zone">
      <Empty icon="upload" title="Drop to upload">
        {destination}
      </Empty>
    </div>
  );
}
