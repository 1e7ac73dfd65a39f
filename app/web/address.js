// The page's state is its address: #dataset=ID, #job=ID, or #model=ID with `view` and the evidence as `given`.

export const readAddress = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export const hashOf = (fields) => `#${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`;

export function viewOf({ job, model, view }) {
  if (job) return "job";
  if (!model) return "table";
  return ["use", "deploy"].includes(view) ? view : "explore";
}

/** Records what the page already shows, so no view is drawn anew. */
export function writeAddress(fields, { replaces }) {
  history[replaces ? "replaceState" : "pushState"](null, "", hashOf(fields));
  dispatchEvent(new Event("addresswritten"));
}

/** For the request of what the address names. */
export const staleLink = (kind) => (error) => {
  if (error.status !== 404) throw error;
  const cause = "It may have been deleted, or the link cut short.";
  throw new Error(`This link's ${kind} is not on this service. ${cause} ${error.message}`);
};
