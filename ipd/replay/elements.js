// Making and updating the page's elements. All text goes in as text.

const $ = (id) => document.getElementById(id);
const make = (tag, textContent = "", properties = {}) =>
  Object.assign(document.createElement(tag), { textContent }, properties);

// Shows an entry a child. The children are used again, so that a click or the focus outlives a change.
function fill(list, entries, create, show) {
  const hadFocus = list.contains(document.activeElement);
  while (list.children.length > entries.length) list.lastChild.remove();
  while (list.children.length < entries.length) list.append(create());
  entries.forEach((entry, k) => show(list.children[k], entry));
  if (!list.querySelector("[tabindex='0']")) setTabStop(list, list.querySelector("button"));
  if (hadFocus && !list.contains(document.activeElement)) (list.querySelector("[tabindex='0']") ?? $("agent")).focus();
}

const listButton = () => make("button", "", { tabIndex: -1 });

function setTabStop(list, button) {
  for (const old of list.querySelectorAll("[tabindex='0']")) old.tabIndex = -1;
  if (button) button.tabIndex = 0;
}

// Tab stops once in a list, and the arrows move within it.
function moveByArrows(list) {
  list.addEventListener("focusin", ({ target }) => target !== list && setTabStop(list, target));
  list.onkeydown = (event) => {
    const buttons = [...list.querySelectorAll("button")], at = buttons.indexOf(event.target);
    const row = buttons.filter((button) => button.offsetTop === buttons[0].offsetTop).length;
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, ArrowUp: at - row, ArrowDown: at + row, Home: 0, End: buttons.length - 1 }[event.key];
    if (to === undefined || event.altKey || event.metaKey) return;
    buttons[to]?.focus();
    event.preventDefault();
    event.stopPropagation();
  };
}

// While it is `steady` the text's box only grows, so that what lies below does not jump about.
function write(element, tag, lines, steady) {
  element.style.minHeight = steady ? `${element.getBoundingClientRect().height}px` : "";
  fill(element, lines, () => make(tag), (child, line) => (child.textContent = line));
}

// Says why a field's value will not do. With no text, it will.
function complain(field, text = "") {
  $(field).setAttribute("aria-invalid", Boolean(text));
  $(`${field}-problem`).textContent = text;
}
