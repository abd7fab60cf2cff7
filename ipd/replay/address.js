// A moment in the page's address, as in #round=100000&agent=100&opponent=14.

// A page within a notebook has no address of its own.
const HAS_ADDRESS = location.protocol !== "about:";
// Browsers refuse a page that changes its address too often.
const MILLISECONDS_BETWEEN_WRITES = 400;
let unwritten = null, resting = null;

// The fields as text, or null if the address names no moment.
function readAddress() {
  const fields = new URLSearchParams(location.hash.slice(1)), names = ["round", "agent", "opponent"];
  return names.some((name) => fields.has(name)) ? Object.fromEntries(names.map((name) => [name, fields.get(name)])) : null;
}

function writeAddress(moment) {
  unwritten = moment;
  if (!HAS_ADDRESS || resting || !moment) return;
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(moment).filter(([, value]) => value !== null))}`);
  unwritten = null;
  resting = setTimeout(() => {
    resting = null;
    writeAddress(unwritten);
  }, MILLISECONDS_BETWEEN_WRITES);
}
