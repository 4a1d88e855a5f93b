package main

import (
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/policy"
)

// oneShotSettings are the settings of a command that talks to GitHub and then exits.
func oneShotSettings() []string {
	return []string{
		"policy", "database", "github-url", "app-id", "private-key-file", "credentials-file", "secrets-dir", "trusted-root",
		"reads-per-minute", "writes-per-minute", "concurrency", "graphql", "workers", "log-level", "log-format",
	}
}

// settingFlags gives a command the flags of the settings that it uses, and returns what loads all the settings.
func settingFlags(cmd *cobra.Command, names ...string) (load func() (appconfig.Config, error)) {
	var all pflag.FlagSet
	appconfig.AddFlags(&all)
	all.VisitAll(func(flag *pflag.Flag) {
		if slices.Contains(names, flag.Name) {
			cmd.Flags().AddFlag(flag)
		}
	})
	return func() (appconfig.Config, error) { return appconfig.Load(cmd.Flags(), os.Environ()) }
}

// timeFlag is a flag that takes a date, a time or an age.
type timeFlag struct {
	at *time.Time
	// endOfDay makes a date alone include all of that day.
	endOfDay bool
}

func (m timeFlag) Type() string { return "time" }

func (m timeFlag) String() string {
	if m.at == nil || m.at.IsZero() {
		return ""
	}
	return m.at.Format(time.RFC3339)
}

func (m timeFlag) Set(text string) error {
	if age, err := policy.ParseDuration(strings.TrimSuffix(text, " ago")); err == nil {
		*m.at = time.Now().Add(-age)
		return nil
	}
	layouts := []string{time.DateOnly, time.DateTime, time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", "2006-01-02 15:04"}
	for _, layout := range layouts {
		at, err := time.Parse(layout, text)
		if err != nil {
			continue
		}
		if layout == time.DateOnly && m.endOfDay {
			at = at.AddDate(0, 0, 1)
		}
		*m.at = at
		return nil
	}
	return errors.New("use a date (2026-03-31), a time in UTC or with an offset (2026-03-31T14:00:00+02:00), or an age (90m, 7d)")
}

// periodFlags adds --since and --until to a command.
func periodFlags(cmd *cobra.Command, since, until *time.Time) {
	cmd.Flags().Var(timeFlag{at: since}, "since", "from this date, time (UTC) or age, such as 2026-03-01 or 7d")
	cmd.Flags().Var(timeFlag{at: until, endOfDay: true}, "until", "up to this time or age, or to the end of this date")
}

// durationFlag is a flag that takes a duration as a policy writes it.
type durationFlag struct{ policy.Duration }

func (*durationFlag) Type() string { return "duration" }

func (s *durationFlag) String() string {
	if s.Duration == 0 {
		return ""
	}
	return s.Duration.String()
}

func (s *durationFlag) Set(text string) error {
	lasts, err := policy.ParseDuration(text)
	s.Duration = policy.Duration(lasts)
	return err
}
