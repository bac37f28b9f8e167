import { byId, prepareCanvas, setText, themeColor } from "./dom.js";
import { bytes, whole } from "./format.js";

const GAP = 2;

// In a full drive every band is mostly valid, so most of the shades go to the top of the range.
const CONTRAST = 3;

const canvas = byId("nand-map");
let map = null;
let byWear = false;
let grid = null;
let pointer = null;

const channels = color => [1, 3, 5].map(at => parseInt(color.slice(at, at + 2), 16));

function ramp(name) {
  const [low, high] = [channels(themeColor(`${name}-low`)), channels(themeColor(`${name}-high`))];
  return share => `rgb(${low.map((from, index) => from + (high[index] - from) * share).join(" ")})`;
}

/** Nearly square cells that fill the canvas. */
function layOut(cells, width, height) {
  const columns = Math.ceil(cells / Math.max(1, Math.round(Math.sqrt((cells * height) / width))));
  return { columns, width: (width + GAP) / columns, height: (height + GAP) / Math.ceil(cells / columns) };
}

function describePointedCell() {
  const index = map && pointer && Math.floor(pointer.y / grid.height) * grid.columns + Math.floor(pointer.x / grid.width);
  const cell = map?.cells[index];
  setText(byId("nand-detail"), cell ? `${cell.state}, ${Math.round(100 * cell.valid)}% valid, ${whole(cell.erases)} of ${whole(map.ratedCycles)} erases` : "");
}

function draw() {
  const { pen, width, height } = prepareCanvas(canvas);
  setText(byId("nand-shape"), map ? `${map.dies} dies, ${whole(map.blocksPerPlane)} bands of ${bytes(map.bandBytes)}` : "no power");
  if (!map || !width) return;

  const erases = map.cells.map(cell => cell.erases);
  const [least, most] = [Math.min(...erases), Math.max(...erases)];
  const shade = ramp(byWear ? "wear" : "valid");
  const marks = { open: themeColor("good"), collecting: themeColor("waf"), free: byWear ? null : themeColor("free") };
  grid = layOut(map.cells.length, width, height);
  map.cells.forEach((cell, index) => {
    pen.fillStyle = marks[cell.state] ?? shade(byWear ? (cell.erases - least) / Math.max(1, most - least) : cell.valid ** CONTRAST);
    pen.beginPath();
    pen.roundRect((index % grid.columns) * grid.width, Math.floor(index / grid.columns) * grid.height, grid.width - GAP, grid.height - GAP, 2.5);
    pen.fill();
  });
  setText(byId("ramp-low"), byWear ? whole(least) : "0");
  setText(byId("ramp-high"), byWear ? `${whole(most)} erases` : "100% valid");
  describePointedCell();
}

function colorBy(wear) {
  byWear = wear;
  byId("by-wear").ariaPressed = String(wear);
  byId("by-valid").ariaPressed = String(!wear);
  byId("ramp").classList.toggle("wear", wear);
  draw();
}

function point(position) {
  pointer = position;
  describePointedCell();
}

/** The map is null while the drive has no power. */
export function showNand(latest) {
  map = latest;
  draw();
}

byId("by-valid").onclick = () => colorBy(false);
byId("by-wear").onclick = () => colorBy(true);
canvas.onpointermove = event => point({ x: event.offsetX, y: event.offsetY });
canvas.onpointerleave = () => point(null);
