package doctor

import (
	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/edge/web"
)

// OpenMetrics returns a warning if strangers may be able to read /metrics. A proxy that adds no header of its own cannot be told
// from a scraper.
func OpenMetrics(settings appconfig.Config) (warning Check, isOpen bool) {
	return Check{
		Subject: "metrics", Result: Warning,
		Message: "There is a public URL and no metrics token, so /metrics may show org names and their drift to anyone.",
		Fix:     "Set PLUMBLINE_METRICS_TOKEN, and have the scraper send it as a bearer token.",
	}, settings.MetricsToken == "" && settings.PublicURL != "" && !web.IsLocal(settings.PublicURL)
}
