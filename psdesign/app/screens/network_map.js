// The map, with panning and zooming. The server says what lies at a point.
const REACH_PX = 10;
const DRAG_PX = 4;

export default {
  props: { shapes: Object, marks: Array },
  data: () => ({ view: [0, 0, 1, 1], unit: 1, drag: null }),
  template: `
    <svg :viewBox="view.join(' ')" role="img" aria-label="Map of the network"
         style="touch-action: none; cursor: crosshair; user-select: none"
         @wheel.prevent="zoom($event.deltaY < 0 ? 0.8 : 1.25, at($event))"
         @pointerdown="press" @pointermove="move" @pointerup="release">
      <path v-for="[kind, colour, width, cap] in layers" :key="kind" :d="shapes.paths[kind]"
            :data-kind="kind" :stroke="colour" :stroke-width="width" :stroke-linecap="cap"
            fill="none" vector-effect="non-scaling-stroke" />
      <g v-for="mark in marks" :data-mark="mark.role"
         :transform="'translate(' + mark.x + ' ' + mark.y + ') scale(' + unit + ')'">
        <circle r="11" fill="none" :stroke="mark.colour" stroke-width="3" />
        <text y="-16" text-anchor="middle" font-size="13" font-weight="600" :fill="mark.colour"
              stroke="white" stroke-width="4" paint-order="stroke">{{ mark.text }}</text>
      </g>
    </svg>`,
  computed: {
    layers() {
      const isLarge = this.shapes.nodes > 1500;
      return [
        ["pipe", "#7d8b99", isLarge ? 1 : 2, "butt"],
        ["junction", "#42505e", isLarge ? 2 : 6, "round"],
        ["valve", "#b9a23a", isLarge ? 4 : 7, "square"],
        ["tank", "#009e73", 12, "square"],
        ["pump", "#8e44ad", 11, "round"],
        ["reservoir", "#0b6aa8", 13, "square"],
      ];
    },
  },
  mounted() {
    this.fit();
    new ResizeObserver(() => this.measure()).observe(this.$el);
  },
  methods: {
    measure() {
      const { width, height } = this.$el.getBoundingClientRect();
      this.unit = Math.max(this.view[2] / (width || 1), this.view[3] / (height || 1));
    },
    fit() {
      const [width, height] = this.shapes.size;
      const margin = 0.08 * Math.max(width, height);
      this.view = [-margin, -margin, width + 2 * margin, height + 2 * margin];
      this.measure();
    },
    zoom(factor, centre) {
      const [left, top, width, height] = this.view;
      const { x, y } = centre ?? { x: left + width / 2, y: top + height / 2 };
      this.view = [x + (left - x) * factor, y + (top - y) * factor, width * factor, height * factor];
      this.measure();
    },
    at(event) {
      const toMap = this.$el.getScreenCTM().inverse();
      const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(toMap);
      return { x, y, reach: REACH_PX * this.unit };
    },
    press(event) {
      if (event.button) return;
      this.$el.setPointerCapture(event.pointerId);
      this.drag = { x: event.clientX, y: event.clientY, view: this.view, hasMoved: false };
    },
    move(event) {
      if (!this.drag) return this.$emit("point", this.at(event));
      const [across, down] = [event.clientX - this.drag.x, event.clientY - this.drag.y];
      const [left, top, ...size] = this.drag.view;
      this.drag.hasMoved ||= Math.hypot(across, down) > DRAG_PX;
      if (this.drag.hasMoved) this.view = [left - across * this.unit, top - down * this.unit, ...size];
    },
    release(event) {
      if (this.drag && !this.drag.hasMoved) this.$emit("pick", this.at(event));
      this.drag = null;
    },
  },
};
