// Grafana's own types, as they apply to a dashboard's JSON. test_dashboard.py appends the dashboard to this file.

import type * as grafana from "@grafana/schema";
import type * as barGauge from "@grafana/schema/dist/esm/raw/composable/bargauge/panelcfg/x/BarGaugePanelCfg_types.gen";
import type * as stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type * as timeSeries from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

// JSON holds an enum's value, and TypeScript takes only its member.
type Json<T> = T extends string ? `${T}` : T extends object ? { [Key in keyof T]: Json<T[Key]> } : T;

// The schema leaves queries to each data source, so these two are not Grafana's word.
type Query = { refId: string; expr: string; legendFormat: string; instant?: boolean; range?: boolean };
type Annotation = grafana.AnnotationQuery & { expr: string; titleFormat: string };

type Panel<Type, Options, Custom = never> = Omit<grafana.Panel, "type" | "options" | "fieldConfig" | "targets"> & {
  type: Type;
  options: Options;
  targets: Query[];
  fieldConfig: Omit<grafana.FieldConfigSource, "defaults"> & {
    defaults: Omit<grafana.FieldConfig, "custom"> & { custom?: Custom };
  };
};

type Dashboard = Json<
  Omit<grafana.Dashboard, "panels" | "annotations"> & {
    annotations: { list: Annotation[] };
    panels: Array<
      | grafana.RowPanel
      | Panel<"bargauge", barGauge.Options>
      | Panel<"stat", stat.Options>
      | Panel<"timeseries", timeSeries.Options, timeSeries.FieldConfig>
    >;
  }
>;
