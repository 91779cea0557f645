// Files from a drop or a file dialog, each with its path below what was chosen.

export interface PickedFile {
  file: File;
  path: string;
}

function isFile(entry: FileSystemEntry): entry is FileSystemFileEntry {
  return entry.isFile;
}

function isFolder(entry: FileSystemEntry): entry is FileSystemDirectoryEntry {
  return entry.isDirectory;
}

async function* walk(entry: FileSystemEntry): AsyncGenerator<PickedFile> {
  if (isFile(entry)) {
    const file = await new Promise<File>((resolve, reject) => entry.file(resolve, reject));
    yield { file, path: entry.fullPath.slice(1) };
  } else if (isFolder(entry)) {
    // A reader gives a hundred entries at a time, and none at the end.
    const reader = entry.createReader();
    const read = (): Promise<FileSystemEntry[]> =>
      new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    for (let children = await read(); children.length > 0; children = await read()) {
      for (const child of children) yield* walk(child);
    }
  }
}

export async function droppedFiles({ items }: DataTransfer): Promise<PickedFile[]> {
  // The items are only valid during the event, so take them all before the first await.
  const dropped = [...items].map((item) => ({ entry: item.webkitGetAsEntry(), file: item.getAsFile() }));
  const files: PickedFile[] = [];
  for (const { entry, file } of dropped) {
    if (entry?.isDirectory) for await (const inside of walk(entry)) files.push(inside);
    else if (file) files.push({ file, path: file.name });
  }
  return files;
}

export function chooseFiles(
  kind: "file" | "files" | "folder",
  onChosen: (files: PickedFile[]) => void,
): void {
  const input = Object.assign(document.createElement("input"), {
    type: "file",
    multiple: kind !== "file",
    webkitdirectory: kind === "folder",
  });
  input.addEventListener("change", () => {
    onChosen([...(input.files ?? [])].map((file) => ({ file, path: file.webkitRelativePath || file.name })));
  });
  input.click();
}
