import { setText, share } from './format.js';

export function total(outcomes = {}) {
  return Object.values(outcomes).reduce((sum, each) => sum + each, 0);
}

/** A cell with a percentage, which has the tone unless it is zero. */
export function shareCell(part, whole, tone) {
  return [share(part, whole), part > 0 && tone];
}

/** Fills the cells after a row's heading. Each is its text and perhaps its tone. */
export function fillCells(row, cells) {
  cells.forEach(([text, tone], index) => {
    const cell = row.cells[index + 1] ?? row.insertCell();
    setText(cell, text);
    cell.className = tone || '';
  });
}
