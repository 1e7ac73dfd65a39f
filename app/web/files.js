// Files on their way in, chosen or dropped, and on their way out.

import { readAddress, viewOf } from "./address.js";
import { reporting } from "./api.js";
import { byId, html } from "./dom.js";

const takers = {};

/** A file that is dropped on a view without a taker goes to that of the table. */
export function onDrop(view, take) {
  takers[view] = take;
}

/** Null if the user chooses none. */
export function chooseFile() {
  const input = html("input", { type: "file" });
  input.click();
  return new Promise((resolve) => (input.onchange = input.oncancel = () => resolve(input.files[0] ?? null)));
}

/** Starts the download, and returns a link that repeats it for as long as the `visit` lasts. */
export function download(blob, name, visit) {
  const link = html("a", { href: URL.createObjectURL(blob), download: name }, name);
  visit.addEventListener("abort", () => URL.revokeObjectURL(link.href));
  link.click();
  return link;
}

// The whole page takes a drop: one that missed the box would make the browser leave for the file.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    byId("drop").classList.toggle("over", type === "dragover");
  });
}
addEventListener("drop", reporting(({ dataTransfer: { files: [file] } }) => {
  return file && (takers[viewOf(readAddress())] ?? takers.table)(file);
}));
