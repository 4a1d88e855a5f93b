package policy

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// Duration is a length of time that reads and prints as a policy has it, such as "90d".
type Duration time.Duration

var (
	durationWhole = regexp.MustCompile(`^(\d+[wdhms])+$`)
	durationPart  = regexp.MustCompile(`(\d+)([wdhms])`)
)

// ParseDuration reads whole weeks, days, hours, minutes and seconds: "2w", "90d", "1h30m". The result is above zero.
func ParseDuration(text string) (time.Duration, error) {
	compact := strings.ToLower(strings.TrimSpace(text))
	// "6M" is as likely to mean months as minutes.
	if !durationWhole.MatchString(compact) || strings.Contains(text, "M") {
		return 0, fmt.Errorf("%q is not a duration: write a whole number and a unit, such as 30m, 4h, 90d or 2w", text)
	}
	units := map[string]time.Duration{"w": 7 * day, "d": day, "h": time.Hour, "m": time.Minute, "s": time.Second}
	var total time.Duration
	for _, part := range durationPart.FindAllStringSubmatch(compact, -1) {
		count, err := strconv.ParseInt(part[1], 10, 64)
		if err != nil || time.Duration(count) > (math.MaxInt64-total)/units[part[2]] {
			return 0, fmt.Errorf("the duration %q is too long", text)
		}
		total += time.Duration(count) * units[part[2]]
	}
	if total == 0 {
		return 0, fmt.Errorf("the duration %q must be above zero", text)
	}
	return total, nil
}

// String returns the duration in days, hours, minutes and seconds, leaving out those that are zero.
func (d Duration) String() string {
	text, rest := "", time.Duration(d)
	for i, unit := range []time.Duration{day, time.Hour, time.Minute, time.Second} {
		if rest >= unit {
			text += fmt.Sprintf("%d%c", rest/unit, "dhms"[i])
			rest %= unit
		}
	}
	if text == "" {
		return "0s"
	}
	return text
}

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	if string(text) == Duration(0).String() {
		*d = 0
		return nil
	}
	parsed, err := ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}

// Principal is a team (Org and Team are set) or a person (User is set).
type Principal struct {
	Org, Team string
	User      string
}

var principalForm = regexp.MustCompile(`^(?i:team: *@?([\w-]+)/([\w.-]+)|user: *@?([\w-]+))$`)

// String returns "team:ORG/SLUG" or "user:LOGIN".
func (p Principal) String() string {
	if p.User != "" {
		return "user:" + p.User
	}
	return "team:" + p.Org + "/" + p.Team
}

// MarshalText implements [encoding.TextMarshaler].
func (p Principal) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Principal) UnmarshalText(text []byte) error {
	parts := principalForm.FindStringSubmatch(string(text))
	if parts == nil {
		return fmt.Errorf(`%q names nobody: write "team:ORG/SLUG" or "user:LOGIN"`, text)
	}
	*p = Principal{Org: parts[1], Team: parts[2], User: parts[3]}
	return nil
}
