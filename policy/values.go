package policy

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// Duration is a length of time that reads and prints as a policy has it, such as "90d".
type Duration time.Duration

// durationPart is a number and a unit at the start of a text, with whatever joins it to the next.
var durationPart = regexp.MustCompile(`^(\d+|[a-z]+\s)\s*([a-z]+)(?:,?\s+(?:and\s+)?)?`)

// ParseDuration reads whole weeks, days, hours, minutes and seconds: "2w", "1h30m", "90 days", "an hour and 30 minutes".
// The result is above zero.
func ParseDuration(text string) (time.Duration, error) {
	malformed := fmt.Errorf(`%q is not a duration: write a whole number and a unit, such as 30m, 4h, 2w or "90 days"`, text)
	rest := strings.ToLower(strings.Join(strings.Fields(text), " "))
	if rest == "" || capitalM.MatchString(text) {
		return 0, malformed
	}
	var total time.Duration
	for rest != "" {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil {
			return 0, malformed
		}
		count, err := countOf(strings.TrimSpace(part[1]))
		unit := unitOf(part[2])
		if unit == 0 || errors.Is(err, strconv.ErrSyntax) {
			return 0, malformed
		}
		if err != nil || time.Duration(count) > (math.MaxInt64-total)/unit {
			return 0, fmt.Errorf("the duration %q is too long", text)
		}
		total += time.Duration(count) * unit
		rest = rest[len(part[0]):]
	}
	if total == 0 {
		return 0, fmt.Errorf("the duration %q must be above zero", text)
	}
	return total, nil
}

// capitalM is refused as a unit, since "6M" is as likely to mean months as minutes.
var capitalM = regexp.MustCompile(`M([^A-Za-z]|$)`)

func countOf(word string) (int64, error) {
	if word == "a" || word == "an" {
		return 1, nil
	}
	if i := slices.Index(strings.Fields("one two three four five six seven eight nine ten eleven twelve"), word); i >= 0 {
		return int64(i + 1), nil
	}
	return strconv.ParseInt(word, 10, 64)
}

// unitOf returns 0 for a word that is no unit. Months and years are none, since their lengths vary.
func unitOf(word string) time.Duration {
	switch word {
	case "w", "wk", "wks", "week", "weeks":
		return 7 * day
	case "d", "day", "days":
		return day
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	}
	return 0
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
